from riskbo.study._sheets.telling import reply_to as reply_to, told as told
